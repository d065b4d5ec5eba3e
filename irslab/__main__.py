from irslab.cli import main

raise SystemExit(main())
