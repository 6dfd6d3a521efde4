"""Ways to carry members through one stage. Each is a `driver.Advance`."""
