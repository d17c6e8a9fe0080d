from relc.cli.main import main

raise SystemExit(main())
