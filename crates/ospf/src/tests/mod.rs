mod adjacency;
mod flooding;
mod limits;
mod routing;
mod simulator;
mod te;
mod wire;
