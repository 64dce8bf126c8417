from greeksmith_service.cli.main import main

raise SystemExit(main())
