"""The inside of `hoomd_h4d.update.Exchange`."""
