//! Files of wallets, as databases, spreadsheets and people save them. One reader of CSV lies beneath both kinds.

mod cell;
pub mod folder;
mod sheet;
mod text;
pub mod wallet_file;
