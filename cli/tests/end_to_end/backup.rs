//! A backup of a service that is at work.

use std::fs;

use crate::service::*;

#[test]
fn a_backup_taken_during_training_restores_whole_and_the_job_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let [data, file, restored] =
        ["data", "backup.tar", "restored"].map(|name| folder.path().join(name));
    let (server, client) = Process::server(&data);
    let crew = [Process::cautious_worker(client.server()), Process::agent(client.server())];
    add_stripes(&client);
    let finished = succeeded(&client, submit(&client, "finished", 2));
    let before = record(&client, &finished);
    let [running, queued] =
        [("running", 25), ("queued", 1)].map(|(name, epochs)| submit(&client, name, epochs));
    await_training(&client, running);

    outcome(nestling(&["backup", "--server", client.server()]).arg(&file)).unwrap();
    drop((crew, server));
    fs::remove_dir_all(&data).unwrap();

    let restore = |file| outcome(nestling(&["restore", "--data"]).arg(&restored).arg(file));
    let (whole, cut) = (fs::read(&file).unwrap(), folder.path().join("cut.tar"));
    fs::write(&cut, &whole[..whole.len() / 2]).unwrap();
    assert!(restore(&cut).unwrap_err().contains("cannot be restored"));
    restore(&file).unwrap();
    assert!(restore(&file).unwrap_err().contains("not empty"));
    assert_sound(&restored);

    let (_server, client) = Process::server(&restored);
    assert!(record(&client, &finished) == before);
    assert!(lines_with(&client, running, "is training") > 0);
    let was_training = job(&client, running).model.is_none();
    let _crew = [Process::worker(client.server()), Process::agent(client.server())];
    succeeded(&client, running);
    assert_eq!(lines_with(&client, running, "resuming at step") > 0, was_training);
    succeeded(&client, queued);
}
