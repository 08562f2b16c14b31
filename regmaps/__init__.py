"""What each chip holds: registers, fields, commands and error codes. Schemas only, no behaviour."""
