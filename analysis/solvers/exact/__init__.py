"""The methods that write out every state, and give nine digits. Start at `outcomes`."""
