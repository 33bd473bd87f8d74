"""The lone nodes whose chains stand for a scenario's nodes. Start at `node_classes`."""
