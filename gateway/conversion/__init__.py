"""The steps of reading a file. `gateway.convert` is their public face."""
