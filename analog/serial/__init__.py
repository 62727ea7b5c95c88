"""A board behind a serial port: the protocol, the host's end of it, and an emulator of the board's end."""
