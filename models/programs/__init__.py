"""Path models, and the information structures that make programs of them."""
