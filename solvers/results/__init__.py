"""Solutions and the values of information, as users see them."""
