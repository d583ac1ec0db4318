//! Transfers between hosts, which are network namespaces here, and the token that keeps strangers out.

use crate::cluster::*;
use crate::workbench::*;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// Two hosts joined by one link, with the directory on the first. Making them takes root and `ip`.
struct Hosts {
    names: [String; 2],
    directory: Directory,
}

impl Hosts {
    fn new(test: &str, directory_host: &str) -> Option<Self> {
        let names = [0, 1].map(|host| format!("pipegen-{test}-{}-{host}", std::process::id()));
        if !Command::new("ip").args(["netns", "add", &names[0]]).output().is_ok_and(|made| made.status.success()) {
            eprintln!("skipped: network namespaces cannot be made here");
            return None;
        }
        let mut hosts = Self { names, directory: Directory::folder(test) };
        run("ip", &["netns", "add", &hosts.names[1]]).ok();
        hosts.ip(0, &format!("link add wire type veth peer name wire netns {}", hosts.names[1]));
        for host in 0..2 {
            hosts.ip(host, &format!("address add 10.99.0.{}/24 dev wire", host + 1));
            hosts.ip(host, &format!("address add fd99::{}/64 dev wire nodad", host + 1));
            hosts.ip(host, "link set wire up");
            hosts.ip(host, "link set lo up");
        }
        let server = hosts.command(0, PIPEGEN, &["directory", "--listen", &format!("{directory_host}:0")]);
        hosts.directory.listen(server);
        Some(hosts)
    }

    fn ip(&self, host: usize, line: &str) {
        run("ip", &[vec!["-n", &self.names[host]], line.split(' ').collect()].concat()).ok();
    }

    fn command(&self, host: usize, program: impl AsRef<Path>, args: &[&str]) -> Command {
        self.directory
            .command("ip", &[&["netns", "exec", &self.names[host], program.as_ref().to_str().unwrap()], args].concat())
    }

    fn start(&self, host: usize, program: impl AsRef<Path>, line: &str) -> Child {
        self.command(host, program, &line.split(' ').collect::<Vec<_>>()).stdin(Stdio::piped()).spawn().unwrap()
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        self.names.iter().for_each(|name| drop(run("ip", &["netns", "delete", name])));
    }
}

#[test]
fn the_parallel_and_the_map_reduce_engine_exchange_data_between_hosts() {
    let [shoal, mill] = ["shoal", "mill"].map(|name| Engine::of(&format!("engines/{name}"), name).program);
    for (test, address) in [("four", "10.99.0.1"), ("six", "[fd99::1]")] {
        let Some(hosts) = Hosts::new(test, address) else { return };
        let here = |program, line: &str| wait(hosts.start(0, program, line)).ok();

        here(&mill, "--delimiter , gen 20000 hosts-mill");
        let exporter = hosts.start(0, &mill, "--delimiter , gen 20000 db://t");
        let imported = wait(hosts.start(1, &shoal, "import db://t/part-00000?workers=3&spread=true --workers 3")).ok();
        wait(exporter).ok();
        assert_eq!(imported.checksum(), here(&shoal, "import hosts-mill/part-00000").checksum());

        here(&shoal, "export 20000 hosts-shoal");
        let exporter = hosts.start(0, &shoal, "export 20000 db://u?workers=4 --workers 4");
        let imported = wait(hosts.start(1, &mill, "--delimiter , digest db://u")).ok();
        wait(exporter).ok();
        let rows = |ran: &Ran| ran.checksum().split(' ').next().map(str::to_owned);
        assert_eq!(rows(&imported), rows(&here(&mill, "--delimiter , digest hosts-shoal")));
    }
}

#[test]
fn only_both_sides_together_can_do_without_encryption() {
    let Some(hosts) = Hosts::new("tls", "10.99.0.1") else { return };
    let text: String = (0..100_000).map(|row| format!("{row},some text\n")).collect();
    std::fs::write(scratch("tls.csv"), &text).unwrap();
    let transfer = |sent: &str, received: &str| {
        let exporter = hosts.start(0, PIPEGEN, &format!("send tls.csv db://{sent}"));
        (wait(hosts.start(1, PIPEGEN, &format!("recv db://{received} -"))), wait(exporter))
    };
    assert!(transfer("a", "a").0.ok().out == text);
    assert!(transfer("b?encrypt=false", "b?encrypt=false").0.ok().out == text);
    for (sent, received) in [("c", "c?encrypt=false"), ("d?encrypt=false", "d")] {
        let (imported, exported) = transfer(sent, received);
        assert_eq!(imported.fails(1, "must be encrypted").out, "");
        exported.fails(1, "must be encrypted");
    }
}

#[test]
fn what_a_worker_tells_the_directory_cannot_be_read_on_the_way() {
    let (directory, relay) = (Directory::server("overheard"), TcpListener::bind("127.0.0.1:0").unwrap());
    let mut exporter = directory.command(PIPEGEN, &["send", "/dev/null", "db://patients?timeout=1"]);
    let exporter = exporter.env("PIPEGEN_DIRECTORY", relay.local_addr().unwrap().to_string()).spawn().unwrap();
    let (worker, server) = (relay.accept().unwrap().0, TcpStream::connect(&directory.address).unwrap());
    let pass_on = |mut from: &TcpStream, mut to: &TcpStream| {
        let (mut seen, mut buffer) = (Vec::new(), [0; 4096]);
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            seen.extend(&buffer[..count]);
            let _ = to.write_all(&buffer[..count]);
        }
        let _ = to.shutdown(std::net::Shutdown::Write);
        String::from_utf8_lossy(&seen).into_owned()
    };
    let seen = std::thread::scope(|scope| {
        let answers = scope.spawn(|| pass_on(&server, &worker));
        pass_on(&worker, &server) + &answers.join().unwrap()
    });
    wait(exporter).fails(1, "no importer arrived");
    assert!(!seen.contains("patients") && !seen.contains("no importer"));
}

#[test]
fn a_cut_link_fails_both_sides_and_silence_or_slowness_does_not() {
    let (Some(cut), Some(whole)) = (Hosts::new("cut", "10.99.0.1"), Hosts::new("whole", "10.99.0.1")) else { return };
    // The importer's output is not read for now, so the busy transfer stalls with full buffers.
    let begin = |hosts: &Hosts| {
        let busy = [(0, "send /dev/urandom db://busy"), (1, "recv db://busy -")];
        [(0, "send - db://silent"), (1, "recv db://silent -"), busy[0], busy[1]]
            .map(|(host, line)| hosts.start(host, PIPEGEN, line))
    };
    let (mut doomed, mut sound) = (begin(&cut), begin(&whole));
    for workers in [&mut doomed, &mut sound] {
        workers[3].stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    }
    std::thread::sleep(Duration::from_secs(2));
    // Without the directory, each side has only its own connection to go by.
    let mut cut = cut;
    cut.directory.stop();
    cut.ip(1, "address flush dev wire");
    let since = Instant::now();
    let [mut silent, listening, busy, slow] = doomed;
    let _kept_open = silent.stdin.take();
    [listening, busy, slow].into_iter().for_each(|worker| drop(wait(worker).fails(1, "db://")));
    wait(silent).fails(1, "cannot be reached");
    assert!(since.elapsed() < Duration::from_secs(30));

    std::thread::sleep(Duration::from_secs(35).saturating_sub(since.elapsed()));
    let [mut silent, listening, mut busy, mut slow] = sound;
    slow.stdout.as_mut().unwrap().read_exact(&mut vec![0; 32 << 20]).unwrap();
    silent.stdin.take().unwrap().write_all(b"1\n").unwrap();
    assert_eq!((wait(listening).ok().out, wait(silent).code), ("1\n".into(), Some(0)));
    busy.kill().and_then(|()| busy.wait()).unwrap();
    wait(slow).fails(1, "went away");
}

#[test]
fn a_wrong_or_missing_token_is_refused() {
    let directory = Directory::server("token");
    let importer = directory.receive("t");
    for (token, message) in [("wrong", "the token was refused"), ("", "PIPEGEN_TOKEN is not set")] {
        for args in [&["send", "-", "db://t"][..], &["recv", "db://t", "-"], &["status"]] {
            wait(directory.command(PIPEGEN, args).env("PIPEGEN_TOKEN", token).spawn().unwrap()).fails(1, message);
        }
    }
    run(PIPEGEN, &["directory", "--listen", "127.0.0.1:0"]).fails(1, "PIPEGEN_TOKEN is not set");
    directory.send("t", "1\n").ok();
    assert_eq!(wait(importer).ok().out, "1\n");
}

/// What a client sends to the directory for `status`.
fn record_a_handshake(directory: &Directory) -> Vec<u8> {
    let relay = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut status = directory.command(PIPEGEN, &["status"]);
    let status = status.env("PIPEGEN_DIRECTORY", relay.local_addr().unwrap().to_string()).spawn().unwrap();
    let (client, server) = (relay.accept().unwrap().0, TcpStream::connect(&directory.address).unwrap());
    let (mut recorded, mut buffer) = (Vec::new(), [0; 4096]);
    std::thread::scope(|scope| {
        scope.spawn(|| std::io::copy(&mut &server, &mut &client));
        while let Ok(count @ 1..) = (&client).read(&mut buffer) {
            (&server).write_all(&buffer[..count]).unwrap();
            recorded.extend_from_slice(&buffer[..count]);
        }
    });
    wait(status).ok();
    recorded
}

#[test]
fn a_replayed_handshake_and_a_silent_client_are_refused_with_no_harm_done() {
    let directory = Directory::server("strangers");
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let importer = directory
        .command(PIPEGEN, &["recv", "db://hidden", "-"])
        .env("PIPEGEN_PORTS", port.to_string())
        .spawn()
        .unwrap();
    directory.await_status("db://hidden");
    let recorded = record_a_handshake(&directory);
    assert!(!String::from_utf8_lossy(&recorded).contains(TOKEN));
    let addresses = [(directory.address.clone(), &[][..]), (format!("127.0.0.1:{port}"), &[0])];
    let silent = addresses.clone().map(|(address, _)| TcpStream::connect(address).unwrap());
    for (address, offer) in addresses {
        let (mut stranger, mut answer) = (TcpStream::connect(address).unwrap(), Vec::new());
        let _ = stranger.write_all(&[offer, &recorded].concat()).and_then(|()| stranger.read_to_end(&mut answer));
        assert!(!String::from_utf8_lossy(&answer).contains("proof="));
    }
    directory.send("hidden", "1\n").ok();
    assert_eq!(wait(importer).ok().out, "1\n");
    silent.into_iter().for_each(|mut client| assert!(client.read_to_end(&mut Vec::new()).is_ok()));
}
