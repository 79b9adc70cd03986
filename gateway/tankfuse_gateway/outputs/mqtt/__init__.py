"""The site's own topics, and Home Assistant's discovery."""
