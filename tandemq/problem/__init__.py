"""What a study is asked, read from the user's words: settings to try, goals and constraints."""
