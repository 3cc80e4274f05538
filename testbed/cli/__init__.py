"""The `rainfade` command. Heavy imports wait inside each command, so that it starts quickly."""
