"""One file for each type of modifier. They are found by being here."""
