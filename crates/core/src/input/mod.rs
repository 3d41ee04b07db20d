//! Reading what people type and save. All leniency lives here.

pub mod date;
pub mod encoding;
pub mod toml_file;
pub mod value;
