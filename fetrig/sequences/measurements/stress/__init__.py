"""`stress`: holding a bias that ages the device, and measuring in between."""
