"""The shortcut to the state of rest of an ideal Dennis network, which builds no elements."""
