//! The endpoint and the library, through real clients.
