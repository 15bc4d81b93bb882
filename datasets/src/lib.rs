//! Turns users' archives into one decoded form.
