"""The `slicewright` command. Modules here import the numerical stack only inside the commands that need it."""
