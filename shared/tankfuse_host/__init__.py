"""What every Linux command needs: the command line, errors, the site file and the file readers."""
