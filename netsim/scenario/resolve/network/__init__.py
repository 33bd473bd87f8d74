"""The links between the nodes: `topology` for a slotted network, and `star` for the air."""
