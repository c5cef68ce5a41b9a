"""The console's users, API tokens, roles and logins."""
