"""Charts and the HTML reports. Private."""
