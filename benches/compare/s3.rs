//! Many small files to and from a loopback S3 server that holds each request back, as a distant one would.

use std::{
    net::SocketAddr,
    path::Path,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::rt::TokioIo;
use s3s::{auth::SimpleAuth, service::S3ServiceBuilder};
use tokio::{net::TcpListener, runtime::Runtime};

use crate::{
    bench::{Bench, Samples},
    data,
};

const DELAY: Duration = Duration::from_millis(30);

pub static REQUESTS: AtomicUsize = AtomicUsize::new(0);

pub fn serve(runtime: &Runtime, root: &Path) -> SocketAddr {
    let mut service = S3ServiceBuilder::new(s3s_fs::FileSystem::new(root).expect("the server's folder opens"));
    service.set_auth(SimpleAuth::from_single("benchmark", "benchmark"));
    let (service, listener) =
        (service.build(), runtime.block_on(TcpListener::bind("127.0.0.1:0")).expect("a free port"));
    let address = listener.local_addr().expect("an address");
    runtime.spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let (service, _) = (service.clone(), socket.set_nodelay(true));
            let delayed = service_fn(move |request| {
                let service = service.clone();
                async move {
                    REQUESTS.fetch_add(1, Relaxed);
                    tokio::time::sleep(DELAY).await;
                    Service::call(&service, request).await
                }
            });
            tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), delayed));
        }
    });
    address
}

pub fn run(bench: &Bench) {
    println!("\n## 50,000 files over S3, with {DELAY:?} added to each request\n");
    if !bench.has("restic") {
        return println!("skipped: restic is not available");
    }
    data::tree(&bench.path("src"), 50_000, 4000.0);
    bench.run("mkdir -p server/bucket");
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build().expect("a runtime");
    let address = serve(&runtime, &bench.path("server"));
    let tools = [
        ("treeseal", "", ["treeseal seal src s3://bucket/$TURN", "treeseal open s3://bucket/$TURN out-$TURN"]),
        ("restic", "restic init", ["cd src; restic backup .", "restic restore latest --target out-$TURN"]),
    ];
    let mut results = <[[(Samples, usize); 2]; 2]>::default();
    for at in (0..bench.runs).flat_map(|run| [run % 2, 1 - run % 2]) {
        let ((_, create, steps), turn) = (tools[at], bench.unique());
        let environment = format!(
            "export TURN=turn{turn} AWS_ACCESS_KEY_ID=benchmark AWS_SECRET_ACCESS_KEY=benchmark AWS_REGION=us-east-1
            export AWS_ENDPOINT_URL=http://{address} AWS_DEFAULT_REGION=us-east-1 RESTIC_COMPRESSION=off
            export RESTIC_PASSWORD=benchmark RESTIC_REPOSITORY=s3:http://{address}/bucket/$TURN"
        );
        bench.run(&format!("{environment}\n{create}"));
        bench.warm("src");
        for (script, (samples, requests)) in steps.into_iter().zip(&mut results[at]) {
            REQUESTS.store(0, Relaxed);
            samples.0.push(bench.time(&format!("{environment}\n{script}")));
            *requests = REQUESTS.load(Relaxed);
        }
        bench.run(&format!("diff -r src out-turn{turn}; rm -r server/bucket/turn{turn}"));
    }
    println!(
        "| way | tool | median s | spread s | peak MiB | time ÷ treeseal's | requests |\n| --- | --- | --- | --- | --- | --- | --- |"
    );
    for (step, way) in ["up", "down"].into_iter().enumerate() {
        for ((name, ..), theirs) in tools.iter().zip(&results) {
            let ((samples, requests), ours) = (&theirs[step], results[0][step].0.median());
            println!("| {way} | {name} | {} | {:.2} | {requests} |", samples.cells(), samples.median() / ours);
        }
    }
}
