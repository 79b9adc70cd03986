"""The figures as Modbus TCP registers."""
