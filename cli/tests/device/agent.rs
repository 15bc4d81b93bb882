//! The agent's loop, with a simulated Nucleo that misbehaves.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use nestling_api::board::Source;
use nestling_api::lease::Stop;
use nestling_device_agent::{Device, Options, fixtures, serve};
use serde_json::Value;

use crate::check::check;
use crate::simulated::{Mishap, Nucleo, Quirks, attach, board};
use crate::{Service, StopOnDrop, succeeds, wait_until};

#[test]
fn the_agent_outlives_a_missing_board_a_pulled_cable_and_a_hard_fault() {
    let service = Service::start();
    let job = service.train("model", 0.125);
    fs::write(service.path("nucleo.elf"), fixtures::simulated_nucleo()).unwrap();
    let subject = ["--board", "nucleo-f767zi", "--model", &job, "--firmware", "nucleo.elf"];
    succeeds(service.nestling(&["baseline", "set", "main"]).args(subject));
    let arguments = [&subject[..], &["--baseline", "main"]].concat();
    let agents = || service.server.client().get::<Value>("/workers").unwrap()["items"].to_string();

    let nucleo = Nucleo::new(Quirks { unplugged: true, ..Quirks::default() });
    let (stop, looks) = (Stop::default(), AtomicUsize::new(0));
    let open = || {
        let device = attach(&[&nucleo], None).map(|it| Box::new(it) as Box<dyn Device>);
        looks.fetch_add(1, Ordering::SeqCst);
        device
    };
    thread::scope(|scope| {
        let _stop = StopOnDrop(stop.clone());
        let (client, stop, open) = (service.server.client(), stop.clone(), &open);
        scope.spawn(move || serve(client, &Options::new(board()), stop, open).unwrap());
        wait_until(|| looks.load(Ordering::SeqCst) > 0);
        assert!(!agents().contains("nucleo-f767zi"), "an agent without its board is not online");

        nucleo.chip().quirks = Quirks { mishap: Some(Mishap::CablePulled), ..Quirks::default() };
        let retried = scope.spawn(|| check(&service, 0, &arguments));
        wait_until(|| nucleo.chip().quirks.unplugged);
        let looked = looks.load(Ordering::SeqCst);
        wait_until(|| looks.load(Ordering::SeqCst) > looked);
        nucleo.chip().quirks.unplugged = false;
        assert_eq!(retried.join().unwrap().source, Source::Hardware);

        nucleo.chip().quirks.mishap = Some(Mishap::HardFault);
        let output = service.nestling(&["check"]).args(&arguments).output().unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(!output.status.success() && said.contains("hard fault at"), "{said}");
        check(&service, 0, &arguments);
    });
}
