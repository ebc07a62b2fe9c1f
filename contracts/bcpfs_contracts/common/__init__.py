"""What both chains share: genesis, transactions, events, and the messages between the layers."""
