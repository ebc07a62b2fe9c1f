// LTE cells in ns-3, at the orders of bcpfs/ns3/bridge.py.
#include <iostream>

#include "city.h"
#include "pool.h"

int main() {
  try {
    Wire wire;
    const bool is_city = wire.Number();
    is_city ? City(wire).Run() : Pool(wire).Run();
  } catch (const std::exception& error) {
    std::cerr << error.what() << std::endl;
    std::_Exit(1);
  }
}
