"""Tables as agencies publish them. Whatever is left out or assumed gets a note."""
