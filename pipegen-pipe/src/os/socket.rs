//! Unix and TCP sockets as one type, whose calls never block and never raise `SIGPIPE`.

use super::retry::retry;
use std::fs::File;
use std::io;
use std::net::TcpStream;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::Duration;

pub struct Socket {
    fd: OwnedFd,
    pub is_local: bool,
}

/// A control message that holds one descriptor.
#[repr(C)]
struct Rights {
    header: libc::cmsghdr,
    fd: RawFd,
}

const RIGHTS_LEN: usize = size_of::<libc::cmsghdr>() + size_of::<RawFd>();

impl From<UnixStream> for Socket {
    fn from(stream: UnixStream) -> Self {
        let socket = Self { fd: stream.into(), is_local: true };
        // With more room, the two sides wake each other less often.
        socket.set(libc::SOL_SOCKET, libc::SO_SNDBUF, 1 << 20);
        socket
    }
}

impl From<TcpStream> for Socket {
    /// The kernels ask after each other every five seconds, whatever their programs are doing.
    fn from(stream: TcpStream) -> Self {
        let socket = Self { fd: stream.into(), is_local: false };
        socket.set(libc::SOL_SOCKET, libc::SO_KEEPALIVE, 1);
        let options =
            [(libc::TCP_NODELAY, 1), (libc::TCP_KEEPIDLE, 5), (libc::TCP_KEEPINTVL, 3), (libc::TCP_KEEPCNT, 5)];
        options.into_iter().for_each(|(option, value)| socket.set(libc::IPPROTO_TCP, option, value));
        socket
    }
}

impl Socket {
    /// An abstract socket can be reached only from its own network namespace, and leaves nothing behind.
    pub fn listen_abstract(name: &str) -> io::Result<UnixListener> {
        UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?)
    }

    pub fn connect_abstract(name: &str) -> io::Result<Self> {
        UnixStream::connect_addr(&SocketAddr::from_abstract_name(name)?).map(Self::from)
    }

    pub fn fd(&self) -> RawFd {
        self.fd.as_raw_fd()
    }

    /// The process at the other end, if it is on this host.
    pub fn peer(&self) -> Option<u32> {
        let [pid, _user, _group] = self.get(libc::SOL_SOCKET, libc::SO_PEERCRED);
        (pid > 0).then_some(pid)
    }

    /// The first words of an option's value, or zeros if the socket has no such option.
    fn get<const N: usize>(&self, level: libc::c_int, option: libc::c_int) -> [u32; N] {
        let (mut words, mut len) = ([0; N], size_of::<[u32; N]>() as libc::socklen_t);
        // SAFETY: the pointer and the length are those of an array. A failure leaves it as it is.
        unsafe { libc::getsockopt(self.fd(), level, option, words.as_mut_ptr().cast(), &mut len) };
        words
    }

    fn set(&self, level: libc::c_int, option: libc::c_int, value: libc::c_int) {
        // SAFETY: the pointer and the length are those of an integer.
        unsafe {
            libc::setsockopt(self.fd(), level, option, std::ptr::from_ref(&value).cast(), size_of_val(&value) as _)
        };
    }

    pub fn send(&self, bytes: &[u8]) -> io::Result<usize> {
        let flags = libc::MSG_NOSIGNAL | libc::MSG_DONTWAIT;
        // SAFETY: the pointer and the length are those of a slice.
        retry(|| unsafe { libc::send(self.fd(), bytes.as_ptr().cast(), bytes.len(), flags) })
    }

    pub fn receive(&self, bytes: &mut [u8]) -> io::Result<usize> {
        // SAFETY: the pointer and the length are those of a slice.
        retry(|| unsafe { libc::recv(self.fd(), bytes.as_mut_ptr().cast(), bytes.len(), libc::MSG_DONTWAIT) })
    }

    /// Makes every call on this socket return at once, on any thread.
    pub fn shut_down(&self) {
        // SAFETY: the descriptor is open.
        unsafe { libc::shutdown(self.fd(), libc::SHUT_RDWR) };
    }

    /// How many TCP segments have come in, keep-alive probes included.
    pub fn segments_in(&self) -> Option<u32> {
        // The place of `tcpi_segs_in` in the kernel's `tcp_info`.
        const INDEX: usize = 35;
        let count = self.get::<{ INDEX + 1 }>(libc::IPPROTO_TCP, libc::TCP_INFO)[INDEX];
        (count > 0).then_some(count)
    }

    /// Passes one byte with a descriptor: `file` if there is one, and else one from the peer, which is returned.
    fn pass_file(&self, file: Option<&File>) -> io::Result<Option<File>> {
        let mut byte = 0u8;
        let mut part = libc::iovec { iov_base: std::ptr::from_mut(&mut byte).cast(), iov_len: 1 };
        // SAFETY: all zeros is a valid value of both structs, and the message points at live buffers. A descriptor that
        // is received has just been made for us by the kernel.
        unsafe {
            let (mut rights, mut message): (Rights, libc::msghdr) = std::mem::zeroed();
            if let Some(file) = file {
                (rights.header.cmsg_level, rights.header.cmsg_type) = (libc::SOL_SOCKET, libc::SCM_RIGHTS);
                (rights.header.cmsg_len, rights.fd) = (RIGHTS_LEN as _, file.as_raw_fd());
            }
            (message.msg_iov, message.msg_iovlen) = (&raw mut part, 1);
            (message.msg_control, message.msg_controllen) = ((&raw mut rights).cast(), size_of::<Rights>() as _);
            if file.is_some() {
                return retry(|| libc::sendmsg(self.fd(), &message, libc::MSG_NOSIGNAL)).map(|_| None);
            }
            retry(|| libc::recvmsg(self.fd(), &mut message, libc::MSG_CMSG_CLOEXEC | libc::MSG_DONTWAIT))?;
            let has_one = rights.header.cmsg_type == libc::SCM_RIGHTS && rights.header.cmsg_len >= RIGHTS_LEN as _;
            Ok(has_one.then(|| File::from_raw_fd(rights.fd)))
        }
    }

    pub fn send_file(&self, file: &File) -> io::Result<()> {
        self.pass_file(Some(file)).map(drop)
    }

    pub fn receive_file(&self) -> io::Result<File> {
        self.pass_file(None)?.ok_or_else(|| io::ErrorKind::UnexpectedEof.into())
    }
}

/// Waits for at most `patience` until one of these can be read, or with `to_write` written. Returns which can.
pub fn wait(fds: &[RawFd], to_write: bool, patience: Duration) -> Vec<bool> {
    let events = if to_write { libc::POLLOUT } else { libc::POLLIN };
    let mut polls: Vec<_> = fds.iter().map(|&fd| libc::pollfd { fd, events, revents: 0 }).collect();
    let millis = patience.as_micros().div_ceil(1000).min(60_000) as i32;
    // SAFETY: the pointer and the length are those of a slice.
    let _ = retry(|| unsafe { libc::poll(polls.as_mut_ptr(), polls.len() as _, millis) } as isize);
    polls.iter().map(|poll| poll.revents != 0).collect()
}

/// Lets one thread end another's [`wait`].
pub struct Wakeup(File);

impl Wakeup {
    pub fn new() -> io::Result<Self> {
        // SAFETY: the new descriptor has no other owner.
        unsafe {
            let fd = retry(|| libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) as isize)?;
            Ok(Self(File::from_raw_fd(fd as RawFd)))
        }
    }

    pub fn fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }

    pub fn wake(&self) {
        let _ = io::Write::write(&mut &self.0, &1u64.to_ne_bytes());
    }

    pub fn reset(&self) {
        let _ = io::Read::read(&mut &self.0, &mut [0; 8]);
    }
}
