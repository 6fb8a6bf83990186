export const HELP = `vixy: a failover proxy for Ethereum execution (el) and consensus (cl) nodes

Usage:
  vixy [-c FILE] [-l HOST:PORT]               run the daemon
  vixy check [-c FILE] [--probe]              validate the config
  vixy status [--url URL] [--json] [--watch]  show a running daemon's state
  vixy drain NODE [--url URL] [--force]       send the node no new traffic
  vixy undrain NODE [--url URL]               let the node serve again
  vixy pin NODE [--url URL]                   make the node active whenever it is healthy
  vixy unpin el|cl [--url URL]                end the layer's pin

Options:
  -c, --config FILE        the config file (default: config.toml)
  -l, --listen HOST:PORT   where to listen (default: the config's, else 127.0.0.1:8080)
      --log-level LEVEL    trace, debug, info, warn, error, fatal or silent (default: info)
      --log-format FORMAT  json or pretty (default: pretty on a terminal, else json)
      --probe              also try every node's URLs once, and print a table
      --url URL            the running daemon (default: http://127.0.0.1:8080)
      --json               print /status as JSON
      --watch              print again every second, until interrupted
      --force              drain even the last healthy node
  -h, --help               show this text
  -V, --version            show the version

NODE is a node's name, or el/NAME or cl/NAME where both layers use the name.
drain, undrain, pin and unpin take the config's admin.token from VIXY_ADMIN_TOKEN.

Exit codes: 0 fine, 1 run-time failure, 2 bad config or usage.`;
