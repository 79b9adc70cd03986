import sys

from tankfuse_gateway.cli import main

sys.exit(main())
