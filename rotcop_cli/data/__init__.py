"""From a user's file to a panel: tables, numbers, time steps and ranks."""
