"""The connections to the MQTT broker, which sources and outputs share."""
