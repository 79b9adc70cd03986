"""Installing the gateway as a service, and operating it from the command line."""
