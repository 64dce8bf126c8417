"""One function per pricing route: request in, result out."""
