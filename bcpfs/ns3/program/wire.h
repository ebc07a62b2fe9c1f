// The socket to bcpfs/ns3/bridge.py, which describes what goes over it. It is standard input.
#pragma once

#include <sys/socket.h>
#include <unistd.h>

#include <cstdlib>
#include <string>
#include <vector>

class Wire {
 public:
  template <class T>
  void Put(const T& value) {
    out_.append(reinterpret_cast<const char*>(&value), sizeof value);
  }

  template <class T>
  void Put(const std::vector<T>& values) {
    out_.append(reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T));
  }

  void Flush() {
    for (size_t sent = 0; sent < out_.size();)
      sent += Moved(write(0, &out_[sent], out_.size() - sent));
    out_.clear();
  }

  template <class T>
  std::vector<T> Take(size_t count) {
    std::vector<T> values(count);
    char* const bytes = reinterpret_cast<char*>(values.data());
    for (size_t got = 0, size = count * sizeof(T); got < size;)
      got += Moved(read(0, bytes + got, size - got));
    return values;
  }

  double Number() { return Take<double>(1)[0]; }

  // For a time in which we neither read nor write.
  void EndIfClosed() {
    char next;
    if (recv(0, &next, 1, MSG_PEEK | MSG_DONTWAIT) == 0) std::_Exit(0);
  }

 private:
  // The other end closes when it has had enough, or has died: so this process never outlives it.
  static size_t Moved(ssize_t bytes) {
    if (bytes <= 0) std::_Exit(0);
    return bytes;
  }

  std::string out_;
};
