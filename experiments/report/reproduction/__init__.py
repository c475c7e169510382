"""How far a run reproduces the paper: each printed cell's group, and the page that counts them."""
