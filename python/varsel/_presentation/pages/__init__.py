"""What the HTML reports say. `_report` turns their blocks into markup."""
