"""What passes between nodes: radios, routes and packets. Start at `traffic`."""
