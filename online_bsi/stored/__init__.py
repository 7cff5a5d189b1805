"""An identifier's state as bytes, in this release's format and in every earlier one."""
