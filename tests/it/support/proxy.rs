//! A TCP relay on loopback, which counts what a server sends and can break it.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use url::Url;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The connection closes.
    Cut,
    /// It stays open, and nothing more gets through in either direction.
    Stall,
    /// The client gets this in place of the server's next bytes, and the connection closes.
    Reply(&'static str),
}

#[derive(Default)]
struct State {
    sent: u64,
    /// With the count of `sent` from which it strikes, and how many more times.
    fault: Option<(Fault, u64, usize)>,
    clients: Vec<TcpStream>,
}

pub struct Proxy {
    /// The server's, with the relay's port.
    pub url: Url,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    pub fn to(server: &str) -> Proxy {
        let (mut url, state) = (Url::parse(server).unwrap(), Arc::<Mutex<State>>::default());
        let (listener, port) = (TcpListener::bind("127.0.0.1:0").unwrap(), url.port().unwrap());
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let shared = state.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(("127.0.0.1", port)) else { continue };
                let ends = [&client, &server].map(|it| it.try_clone().unwrap());
                ends.iter().for_each(|end| end.set_nodelay(true).unwrap());
                let is_stalled = Arc::new(Mutex::new(false));
                let (state, stalled) = (shared.clone(), is_stalled.clone());
                state.lock().unwrap().clients.push(client.try_clone().unwrap());
                std::thread::spawn(move || {
                    copy(&ends, &stalled, |_| None);
                    close(&ends);
                });
                std::thread::spawn(move || {
                    let ends = [server, client];
                    copy(&ends, &is_stalled, |read| state.lock().unwrap().passing(read));
                    if !*is_stalled.lock().unwrap() {
                        close(&ends);
                    }
                });
            }
        });
        Proxy { url, state }
    }

    /// All the bytes that the server has sent.
    pub fn sent(&self) -> u64 {
        self.state.lock().unwrap().sent
    }

    /// Once the server has sent `bytes` more, the next `times` connections on which it sends break.
    pub fn after(&self, bytes: u64, fault: Fault, times: usize) {
        let mut state = self.state.lock().unwrap();
        state.fault = Some((fault, state.sent + bytes, times));
    }

    pub fn mend(&self) {
        self.state.lock().unwrap().fault = None;
    }

    /// Closes every connection.
    pub fn sever(&self) {
        close(&std::mem::take(&mut self.state.lock().unwrap().clients));
    }
}

impl State {
    fn passing(&mut self, bytes: usize) -> Option<Fault> {
        self.sent += bytes as u64;
        let (fault, _, times) = self.fault.as_mut().filter(|(_, from, _)| self.sent > *from)?;
        *times = times.checked_sub(1)?;
        Some(*fault)
    }
}

fn copy(ends: &[TcpStream; 2], stalled: &Mutex<bool>, fault: impl Fn(usize) -> Option<Fault>) {
    let [mut from, mut to] = ends.each_ref();
    let mut buffer = vec![0; 1 << 14];
    while let Ok(read @ 1..) = from.read(&mut buffer) {
        let is_stalled = *stalled.lock().unwrap();
        match if is_stalled { Some(Fault::Stall) } else { fault(read) } {
            None if to.write_all(&buffer[..read]).is_ok() => {}
            Some(Fault::Stall) => *stalled.lock().unwrap() = true,
            Some(Fault::Reply(text)) => {
                _ = to.write_all(text.as_bytes());
                break;
            }
            _ => break,
        }
    }
}

fn close(ends: &[TcpStream]) {
    ends.iter().for_each(|end| _ = end.shutdown(Shutdown::Both));
}
