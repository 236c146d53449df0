"""Where one measure exceeds another, or a level."""
