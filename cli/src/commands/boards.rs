//! `nestling boards`

use anyhow::Result;
use nestling_api::model::BoardStatus;

use crate::connection::Connection;
use crate::output::{self, kib};

#[derive(clap::Args)]
pub struct Args {
    /// Print JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(args: Args) -> Result<()> {
    let boards: Vec<BoardStatus> = args.connection.client().get_all("/boards")?;
    if args.json {
        return output::json(&boards);
    }
    let row = |board: BoardStatus| {
        let state = if board.online { "online" } else { "offline" }.to_owned();
        vec![
            board.name,
            state,
            kib(board.free_flash_bytes),
            kib(board.free_ram_bytes),
            board.description,
        ]
    };
    output::say(output::table(
        &["board", "", ">free flash", ">free RAM", ""],
        boards.into_iter().map(row),
    ))
}
