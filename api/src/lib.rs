//! The wire types of the HTTP API, their validation and a client.
