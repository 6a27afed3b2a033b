"""Groups' rates from what is known of them, and the choice between the ways to get those."""
