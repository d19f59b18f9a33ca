mod adjacency;
mod flooding;
mod routing;
mod simulator;
mod te;
mod wire;
