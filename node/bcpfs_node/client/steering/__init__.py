"""An operator's controller in steering mode: `core` decides, and `controller` talks to the node."""
