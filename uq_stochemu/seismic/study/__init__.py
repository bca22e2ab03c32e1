"""The study of Yi and Taflanidis (2024), rerun from a resumable folder."""
