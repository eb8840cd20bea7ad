"""What every layer may use: errors, atomic files, a user's imports, the compiler's options."""
