//! The same incompressible data on every run.

use std::{
    f64::consts::TAU,
    fs,
    io::Write,
    path::{Path, PathBuf},
};

use rand::{Rng, RngExt, SeedableRng, rngs::StdRng};

pub fn large_file(path: &Path, mib: usize) {
    fs::create_dir_all(path.parent().expect("a folder")).expect("the folder is made");
    let (mut file, mut rng, mut block) =
        (fs::File::create(path).expect("the file is made"), StdRng::seed_from_u64(1), vec![0; 1 << 20]);
    for _ in 0..mib {
        rng.fill_bytes(&mut block);
        file.write_all(&block).expect("the disk has room");
    }
}

/// Where [`tree`] puts the file of this `number`.
pub fn path_in(root: &Path, number: usize) -> PathBuf {
    root.join(format!("project-{:03}/folder-{:02}/file-{number:07}.dat", number / 2500, number / 100 % 25))
}

/// `count` files, a hundred to a folder, of log-normal sizes around `median` and with twice that mean.
pub fn tree(root: &Path, count: usize, median: f64) -> u64 {
    let (mut rng, mut total) = (StdRng::seed_from_u64(2), 0);
    let sigma = (2.0 * 2f64.ln()).sqrt();
    for number in 0..count {
        let path = path_in(root, number);
        if number % 100 == 0 {
            fs::create_dir_all(path.parent().expect("a folder")).expect("the folder is made");
        }
        let normal = (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt() * (TAU * rng.random::<f64>()).cos();
        let mut contents = vec![0; (median * (sigma * normal).exp()) as usize];
        rng.fill_bytes(&mut contents);
        total += contents.len() as u64;
        fs::write(path, contents).expect("the disk has room");
    }
    total
}
